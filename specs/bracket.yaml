# A simulated design in which neither control is parallel to the treated group. The true effects are 2, 3 and 1.
# With case: 1 the trends are parallel, and the bounds nearly meet.
title: Bracketing
data: {simulate: bracket, case: 2}
design: {time: t}
formula: y ~ bracket(g, treated="treated", a="a", b="b", start=2)

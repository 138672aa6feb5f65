"""The reference page, from the declared signatures and the function table."""

from __future__ import annotations

from didspec.backends import registry
from didspec.backends.base.signature import Signature
from didspec.language.functions import FUNCTIONS


def reference_page() -> str:
    parts = [
        "# Reference",
        "This page comes from the declared signatures: `didspec reference > docs/reference.md`. A single value can "
        "stand\nfor a list of one. Any role that a term reads can also be given in its call.",
        *(_term(registry.backend(term).signature) for term in registry.TERMS),
        "## Functions",
        "\n".join(
            [
                "| Function | Gives |",
                "|---|---|",
                *(f"| `{f.usage}` | {f.meaning} |" for f in FUNCTIONS.values()),
            ]
        ),
    ]
    return "\n\n".join(parts) + "\n"


def _term(signature: Signature) -> str:
    rows = []
    for parameter in signature.parameters:
        name = parameter.name + (
            "..." if parameter.variadic else "" if parameter.positional else "="
        )
        default = (
            "required"
            if parameter.required
            else f"`{parameter.default}`"
            if parameter.default
            else ""
        )
        rows.append(
            f"| `{name}` | {parameter.kind.description} | {default} | {parameter.meaning} |"
        )
    roles = ", ".join(
        f"`{role}` (required)" if role in signature.required_roles else f"`{role}`"
        for role in signature.all_roles
    )
    takes = (
        "yes, and fixed effects"
        if signature.regression
        else "yes"
        if signature.covariates
        else "no"
    )
    facts = f"- Roles: {roles}\n- Covariates: {takes}\n- Rows of `estimates.csv`: {signature.rows}"
    table = "\n".join(["| Argument | Takes | Default | Meaning |", "|---|---|---|---|", *rows])
    return "\n\n".join(
        [
            f"## `{signature.term}`",
            signature.summary,
            f"    {signature.starter.formula}",
            table,
            facts,
        ]
    )

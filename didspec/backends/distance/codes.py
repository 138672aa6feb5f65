"""Warnings about rings and curves."""

from __future__ import annotations

from didspec.cautions import WarningCode

THIN_EVENT_PERIODS = WarningCode(
    "thin_event_periods",
    cause="Only one or two sites are seen in some event periods.",
    harm="The intervals of those periods cannot be trusted.",
    remedy="Pool the far periods, as in `event=max(-3, min(3, ...))`, or set `balanced=true`.",
)
EVENT_PERIODS_LOST = WarningCode(
    "event_periods_lost",
    cause="No site has the rows to estimate some ring in some event period.",
    harm="Those effects are missing from the event study and from its average.",
    remedy="Use wider rings or longer periods.",
)

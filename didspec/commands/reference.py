"""The reference page, from the declared signatures and the function table."""

from __future__ import annotations

from didspec.backends import registry
from didspec.backends.base.signature import Parameter, Signature
from didspec.language.functions import FUNCTIONS

_INTRODUCTION = (
    "This page comes from the declared signatures: `didspec reference > docs/reference.md`. "
    "A single value can stand\n"
    "for a list of one. Any role that a term reads can also be given in its call."
)


def reference_page() -> str:
    paragraphs = ["# Reference", _INTRODUCTION]
    for backend in registry.usable_backends():
        paragraphs += _term_paragraphs(backend.signature)
    paragraphs += ["## Functions", _function_table()]
    return "\n\n".join(paragraphs) + "\n"


def _function_table() -> str:
    lines = ["| Function | Gives |", "|---|---|"]
    for function in FUNCTIONS.values():
        lines.append(f"| `{function.usage}` | {function.meaning} |")
    return "\n".join(lines)


def _term_paragraphs(signature: Signature) -> list[str]:
    return [
        f"## `{signature.term}`",
        signature.summary,
        f"    {signature.starter.formula}",
        _argument_table(signature),
        _facts(signature),
    ]


def _argument_table(signature: Signature) -> str:
    lines = ["| Argument | Takes | Default | Meaning |", "|---|---|---|---|"]
    for parameter in signature.offered:
        name = parameter.usage
        default = _default(parameter)
        lines.append(
            f"| `{name}` | {parameter.kind.description} | {default} | {parameter.meaning} |"
        )
    return "\n".join(lines)


def _default(parameter: Parameter) -> str:
    if parameter.required:
        return "required"
    return f"`{parameter.default}`" if parameter.default else ""


def _facts(signature: Signature) -> str:
    roles = []
    for role in signature.all_roles:
        remark = " (required)" if role in signature.required_roles else ""
        roles.append(f"`{role}`{remark}")
    lines = [
        f"- Roles: {', '.join(roles)}",
        f"- Covariates: {_takes_covariates(signature)}",
        f"- Rows of `estimates.csv`: {signature.rows}",
    ]
    return "\n".join(lines)


def _takes_covariates(signature: Signature) -> str:
    if signature.regression:
        return "yes, and fixed effects"
    return "yes" if signature.covariates else "no"

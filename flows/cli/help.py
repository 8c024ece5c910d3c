"""Short help, with the rest under --help-all. It never names a Python type such as <bool>."""

from typing import Any

from typer.core import TyperArgument, TyperCommand, TyperGroup

#: In place of the panel of a flag that follows from a rule.
BY_RULE = "by rule"

_HELP_ALL = "--help-all"


class Command(TyperCommand):
    def get_params(self, ctx: Any) -> list[Any]:
        return _without_types(super().get_params(ctx))

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        hidden: list[Any] = [x for x in self.params if getattr(x, "hidden", False)]
        rare = [x for x in hidden if x.rich_help_panel != BY_RULE]
        if _HELP_ALL in args:
            from mqrlr.spec.table import RULE

            self.epilog = RULE if len(rare) < len(hidden) else self.epilog
            for parameter in rare:
                parameter.hidden = False
            args = ["--help"]
        elif rare:
            self.epilog = f"{_HELP_ALL} shows {len(rare)} more options."
        return super().parse_args(ctx, args)


class HelpGroup(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return _without_types(super().get_params(ctx))

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        return super().parse_args(ctx, ["--help"] if args[:1] == [_HELP_ALL] else args)


def _without_types(parameters: list[Any]) -> list[Any]:
    for parameter in parameters:
        if isinstance(parameter, TyperArgument) or parameter.is_flag:
            vars(parameter)["display_type_rich"] = lambda ctx: None
    return parameters

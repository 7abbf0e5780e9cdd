"""The well-log flow's settings."""

from ..runtime.settings import FlowSettings, Section, TextInput, setting


class Logs(Section):
    curves: tuple[str, ...] = setting(
        (), "The curves to filter", unset="every continuous measured curve"
    )
    longest_gap: int = setting(10, "The filter starts afresh after a longer gap", "samples", ge=0)


class LogSettings(FlowSettings):
    input: TextInput = TextInput()
    logs: Logs = Logs()

"""The bash agent's workspace as a TRL environment, whose public methods are the model's tools."""

from typing import Any

from invevolve.llm.conversation import describe_result
from invevolve.llm.rollout import look_for_submission
from invevolve.llm.shell import Shell, ShellError, ShellSession
from invevolve.llm.workspace import workspace_files
from invevolve_training.problem import Problems

FINISHED = "The task is over, and no more commands are run."


class AgentEnvironment:
    """Only the text of the submission ever leaves the workspace."""

    def __init__(self, shell: Shell, problems: Problems, max_calls: int) -> None:
        self._shell, self._problems, self._max_calls = shell, problems, max_calls
        self._workspace: ShellSession | None = None
        self._calls = 0
        self._source = ""

    def reset(self, workspace: str, **_: Any) -> None:
        self._close()
        self._workspace = self._shell.open(workspace_files(self._problems[workspace].request))
        self._calls, self._source = 0, ""

    def bash(self, command: str) -> str:
        """Run one bash command in the workspace and return its output.

        Args:
            command: The command.
        """
        if self._workspace is None:
            return FINISHED
        self._calls += 1
        try:
            output = describe_result(self._workspace.run(str(command)))
            found = look_for_submission(self._workspace, self._source)
        except ShellError as error:
            self._close()
            return f"{error}. {FINISHED}"
        self._source, complaint = found or (self._source, "")
        if (found and not complaint) or self._calls >= self._max_calls:
            self._close()
        return f"{output}\n\n{complaint}" if complaint else output

    def _close(self) -> None:
        if self._workspace is not None:
            self._workspace.close()
            self._workspace = None


def take_submission(environment: AgentEnvironment) -> str:
    """End the rollout. This is no method, or TRL would offer it to the model as a tool."""
    environment._close()
    return environment._source

"""The bash agent's workspace as a TRL environment, whose public methods are the model's tools."""

from typing import Any

from invevolve.errors import PolicyError
from invevolve.llm.conversation import describe_result
from invevolve.llm.rollout import SUBMISSION
from invevolve.llm.shell import Shell, ShellError, ShellSession
from invevolve.llm.workspace import workspace_files
from invevolve.policy.policy import Policy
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
            output += self._look_for_submission(self._workspace)
        except ShellError as error:
            self._close()
            return f"{error}. {FINISHED}"
        if self._calls >= self._max_calls:
            self._close()
        return output

    def _look_for_submission(self, workspace: ShellSession) -> str:
        source = (workspace.read(SUBMISSION) or b"").decode("utf-8-sig", "replace")
        if source in ("", self._source):
            return ""
        self._source = source
        try:
            Policy.parse(source)
        except PolicyError as error:
            return f"\n\n{SUBMISSION} was not accepted: {error}. Write it again."
        self._close()
        return ""

    def _close(self) -> None:
        if self._workspace is not None:
            self._workspace.close()
            self._workspace = None


def take_submission(environment: AgentEnvironment) -> str:
    """End the rollout. This is no method, or TRL would offer it to the model as a tool."""
    environment._close()
    return environment._source

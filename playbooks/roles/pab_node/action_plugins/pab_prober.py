"""Runs the module pab_prober with the content of its files, each given as `src` or `text`.

Reading them here keeps the node's key out of Ansible's variables, and saves a transfer a file.
"""

from base64 import b64encode
from pathlib import Path
from typing import Any

from ansible.plugins.action import ActionBase


class ActionModule(ActionBase):
    def run(self, tmp: None = None, task_vars: Any = None) -> dict[str, Any]:
        result = super().run(tmp, task_vars)
        files = [dict(file) for file in self._task.args.get("files", [])]
        for file in files:
            source, text = file.pop("src", None), file.pop("text", "")
            if not self._task.check_mode:  # A check compares digests; `src` need not exist.
                content = Path(source).read_bytes() if source else text.encode()
                file["content"] = b64encode(content).decode()
        arguments = self._task.args | {"files": files}
        if arguments.pop("needs_terminal", False):
            self._connection.set_option("pipelining", False)
        try:
            return result | self._execute_module(module_args=arguments, task_vars=task_vars)
        finally:
            self._remove_tmp_path(self._connection._shell.tmpdir)

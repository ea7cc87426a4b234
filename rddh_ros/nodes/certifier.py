"""`rddh_certifier`: `rddh certify` as a node, for launch files. It exits when done."""

import signal
from os.path import expanduser

from rddh_ros.errors import InputError
from rddh_ros.nodes.shell import Shell
from rddh_ros.pipeline import certify
from rddh_ros.recordings.fleet.agreement import parse_renames
from rddh_ros.support.files import refuse_overwrite


class _InterruptedError(InputError):
    exit_code = 130


class CertifierNode(Shell):
    """Builds one certificate, and exits."""

    def __init__(self) -> None:
        super().__init__("rddh_certifier")
        self._problem = self.path("problem", "The problem file.")
        recordings = self.items("recordings", str, "Bags, folders of bags, and CSV files.")
        self._output = self.path("output", "The certificate to write.")
        msg_paths = self.items(
            "msg_paths", str, "The .msg files or packages of types that the bags do not define."
        )
        self._recordings = list(map(expanduser, recordings))
        self._msg_paths = list(map(expanduser, msg_paths))
        rules = self.items("rename_frames", str, "Frames to take for others, each as FROM:=TO.")
        self._renames = parse_renames(rules, "parameter rename_frames")
        self._scheduler = self.setting("scheduler", "", "A Dask scheduler to read on, or empty.")
        self._cache = self.setting("cache", True, "Keep what was read from each recording.")
        if not self._recordings:
            raise InputError("parameter recordings is not set. Give it, as in recordings:=[a,b].")
        self._timer = self.every(0.01, self._certify)

    def _certify(self) -> None:
        for number in (signal.SIGINT, signal.SIGTERM):  # the work is one long callback
            signal.signal(number, signal.default_int_handler)
        self.done = True
        try:
            refuse_overwrite(self._output, [self._problem, *self._recordings])
            self.get_logger().info(f"certifying {self._problem}")
            certificate = certify(
                self._problem,
                self._recordings,
                msg_paths=self._msg_paths,
                rename_frames=self._renames,
                scheduler=self._scheduler or None,
                cache=self._cache,
                progress=True,
            )
            certificate.save(self._output)
        except KeyboardInterrupt:
            raise _InterruptedError("interrupted; no certificate was written.") from None
        self.get_logger().info(f"wrote {self._output}\n{certificate}")


NODE = CertifierNode

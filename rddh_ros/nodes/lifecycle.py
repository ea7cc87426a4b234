"""The managed lifecycle, as Nav2's lifecycle manager and `ros2 lifecycle` drive it."""

from contextlib import suppress
from typing import Any

from lifecycle_msgs.srv import ChangeState
from rclpy.lifecycle import LifecycleNode, TransitionCallbackReturn

from rddh_ros.errors import RddhError
from rddh_ros.nodes.heartbeat import Heartbeat
from rddh_ros.nodes.shell import Shell


class ManagedShell(Shell, LifecycleNode):
    """A node that acts only while it is active. It begins unconfigured.

    While active it holds a bond with a lifecycle manager, if the package `bond` is installed.
    """

    def __init__(self, name: str) -> None:
        super().__init__(name)
        service = next(each for each in self.services if each.srv_type is ChangeState)
        self._change_state, service.callback = service.callback, self._change_state_or_refuse
        self._heartbeat: Heartbeat | None = None
        with suppress(ImportError):
            self._heartbeat = Heartbeat(self)

    def destroy_node(self) -> None:
        """Tell a lifecycle manager at once, so that it need not wait for its timeout."""
        if self._heartbeat:
            self._heartbeat.close()
        super().destroy_node()

    def configure(self) -> None:
        """Get ready to be activated, or raise `RddhError`."""

    def set_active(self, active: bool) -> None:
        """Start or stop acting."""

    def on_configure(self, _state: Any) -> Any:
        try:
            self.configure()
        except RddhError as error:
            self.get_logger().error(str(error))
            return TransitionCallbackReturn.FAILURE
        return TransitionCallbackReturn.SUCCESS

    def on_activate(self, _state: Any) -> Any:
        self.set_active(True)
        if self._heartbeat:
            self._heartbeat.start()
        return TransitionCallbackReturn.SUCCESS

    def on_deactivate(self, _state: Any) -> Any:
        self.set_active(False)
        if self._heartbeat:
            self._heartbeat.stop()
        return TransitionCallbackReturn.SUCCESS

    on_shutdown = on_error = on_deactivate

    def _change_state_or_refuse(self, request: Any, response: Any) -> Any:
        """rclpy raises on a transition that the present state lacks, which would end the node."""
        try:
            return self._change_state(request, response)
        except RuntimeError:
            self.get_logger().warning(
                "refused a lifecycle transition that its present state lacks. Under a lifecycle "
                "manager, set autostart to false."
            )
            response.success = False
            return response

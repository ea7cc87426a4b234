"""Thin rclpy shells. The only importer of rclpy."""

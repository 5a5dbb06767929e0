"""Thin rclpy shells, and the only importers of rclpy."""

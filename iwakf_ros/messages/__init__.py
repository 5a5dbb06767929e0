"""Message fields to and from samples, for rclpy and bag messages alike."""

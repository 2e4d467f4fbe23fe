"""ROS's bags and messages, without ROS."""

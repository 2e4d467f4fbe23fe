"""The semi-automatic labelling tool (Multi-motion MC-VIO, Sec. 6.1): a local web page over a recording's labels."""

"""From a recording, through the tracker, to a result folder."""

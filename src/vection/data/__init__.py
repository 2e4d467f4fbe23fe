"""What flows between the rooms: the rig, its frames, and what is estimated from them."""

"""From images to tracks: corners, patch tracking and stereo matching."""

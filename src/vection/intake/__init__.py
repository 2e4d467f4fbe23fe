"""What happens to stamps, samples and images before a method sees them, from files and live alike."""

"""From samples to beats: cleaning, detection, landmarks, shape, quality and pairing."""

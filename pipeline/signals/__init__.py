"""One channel at a time: cleaning, beats, landmarks, shape and quality."""

"""Generated recordings with known answers, for the demo, the samples and the tests."""

"""Between beats and between channels: heart rate, intervals and the beat table."""

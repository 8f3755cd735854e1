"""What was measured: vitals, trends, waveforms, beats and movement."""

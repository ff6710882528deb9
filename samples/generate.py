"""Write the sample files again: `python samples/generate.py`."""

from pathlib import Path

import numpy as np

from pipeline.simulate.heart import Heart
from pipeline.simulate.sensors import Body, adc_counts, rig_table
from pipeline.simulate.video import Scene, film

FOLDER = Path(__file__).parent


def main() -> None:
    rng, heart = np.random.default_rng(0), Heart.beating(30)
    film(FOLDER / "neck_wrist.mp4", Scene(seconds=20, pulse_depth=0.015), heart.pulse)
    rig = rig_table(Body(heart), 15, 250, hum_hz=50)
    rig.round(3).to_csv(FOLDER / "ecg_bcg_ppg.csv", index=False)
    times_s = 2.0 + np.arange(1000) / 50
    counts = np.column_stack([adc_counts(heart.pulse(times_s - delay_s), rng) for delay_s in (0, 0.06)])
    np.savetxt(FOLDER / "pulsesensor.txt", counts, "%d", ",")


if __name__ == "__main__":
    main()

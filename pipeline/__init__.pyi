from .analysis import Analysis as Analysis
from .analysis import analyze_recording as analyze_recording
from .errors import InputError as InputError
from .jobs import analyze as analyze
from .recording import Channel as Channel
from .recording import Recording as Recording
from .settings import Settings as Settings
from .simulate.demo import demo as demo

from .identity import ModalIdentity as ModalIdentity
from .identity import modal_identity as modal_identity
from .symmetries import cover_cycle as cover_cycle
from .symmetries import minimal_cycle as minimal_cycle
from .symmetries import reverse_cycle as reverse_cycle
from .two_segment_chart import TwoSegmentChart as TwoSegmentChart

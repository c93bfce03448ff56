from hybridris.analysis.storage import count_stored_bytes
from hybridris.channel.scenario import Scenario
from hybridris.report.studies import format_size


def test_storage_figures_of_the_paper():
    ula, upa = Scenario(), Scenario(carrier_hz=28e9, ris_shape=(128, 4))
    assert [format_size(size) for size in count_stored_bytes(ula, 3).values()] == ["16.11 GB", "755 MB", "81.9 MB"]
    assert [format_size(size) for size in count_stored_bytes(upa, 3).values()] == ["128.85 GB", "6.04 GB", "81.9 MB"]

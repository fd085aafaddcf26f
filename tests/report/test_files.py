"""The files that a result is saved as."""

import pycoflow


def test_the_segments_can_be_left_out_and_an_earlier_file_of_them_goes(pipeline, tmp_path):
    result = pycoflow.solve(pipeline, method="sebf", quick_bound=True)
    result.save(tmp_path)
    whole = {path.name for path in tmp_path.iterdir()}
    result.save(tmp_path, segments=False)
    assert whole - {path.name for path in tmp_path.iterdir()} == {"segments.csv"}


def test_the_size_of_a_large_file_of_segments_is_told(pipeline, tmp_path, monkeypatch, caplog):
    monkeypatch.setattr("pycoflow.report.files._LARGE_FILE", 100)
    pycoflow.solve(pipeline, method="sebf", quick_bound=True).save(tmp_path)
    assert "takes 0 MB. To leave it out, give --no-segments" in caplog.text

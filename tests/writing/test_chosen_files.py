from pathlib import Path


def test_only_the_chosen_files_are_written_and_none_of_an_earlier_result_stays(cli):
    def files(folder):
        return {path.name for path in Path(folder).iterdir()}

    estimate = ("estimate", "demo:400", "--steps=2", "--folds=2", "--overwrite", "--files")
    assert "intervals.gpkg" in cli(*estimate, "map.shp", status=2).err
    cli(*estimate, "intervals.geojson", "report.html")
    assert files("results") == {"intervals.geojson", "report.html"}
    cli(*estimate, "best.ckpt")
    assert files("results") == {"best.ckpt"}
    cli("predict", "--ckpt_path=results/best.ckpt", "--out=later", "--files", "intervals.gpkg")
    assert files("later") == {"intervals.gpkg"}

"""Make the files of this folder. The elevations are real; the land cover, the sites and their chemistry are not."""

import warnings
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import rasterio
from matplotlib import cbook
from rasterio.transform import Affine
from rasterio.warp import Resampling, reproject
from scipy import ndimage

import flowgraph as fg

FOLDER = Path(__file__).parent
FOREST, PASTURE, TOWN = 41, 81, 22
N_SITES, DETECTION_LIMIT = 80, 0.25
rng = np.random.default_rng(1)


def write(path: Path, values: np.ndarray, transform: Affine, crs: str, **options: int) -> None:
    height, width = values.shape
    layout = {"height": height, "width": width, "count": 1, "dtype": values.dtype, "compress": "deflate"}
    with rasterio.open(path, "w", transform=transform, crs=crs, **layout, **options) as raster:
        raster.write(values, 1)


def patches(shape: tuple[int, int], size: float) -> np.ndarray:
    """Smooth noise with a standard deviation of 1."""
    noise = ndimage.gaussian_filter(rng.normal(size=shape), size)
    return (noise - noise.mean()) / noise.std()


sample = cbook.get_sample_data("jacksboro_fault_dem.npz")
elevation = sample["elevation"]
degrees = Affine(1 / 1200, 0, float(sample["xmin"]), 0, -1 / 1200, float(sample["ymin"]))  # Its ymin is the north.
write(FOLDER / "dem.tif", elevation, degrees, "EPSG:4326", predictor=2)

# Land cover seldom shares a DEM's grid, so this has 60 m cells in UTM. Pasture and towns favour low ground.
utm, heights = Affine(60, 0, 729_600, 0, -60, 4_070_400), np.full((590, 550), elevation.mean())
grids = {"src_transform": degrees, "src_crs": "EPSG:4326", "dst_transform": utm, "dst_crs": "EPSG:32616"}
reproject(elevation, heights, resampling=Resampling.bilinear, init_dest_nodata=False, **grids)
lowness = (heights.mean() - heights) / heights.std()
cover = np.where(0.5 * lowness + patches(heights.shape, 14) > 0.5, PASTURE, FOREST)
cover[0.4 * lowness + patches(heights.shape, 9) > 1.7] = TOWN
write(FOLDER / "land_cover.tif", cover.astype(np.uint8), utm, "EPSG:32616", nodata=0)

with warnings.catch_warnings(action="ignore", category=fg.FlowGraphWarning):
    reaches = fg.FlowGraph.from_terrain(FOLDER / "dem.tif").sites
chosen = reaches[~reaches["touches_edge"]].sample(N_SITES, random_state=rng).sort_index()
labels = pd.Index([f"J{number:02d}" for number in range(1, N_SITES + 1)], name="site")
sites = pd.DataFrame({"lon": chosen.geometry.x.to_numpy(), "lat": chosen.geometry.y.to_numpy()}, labels)
sites = (sites + rng.uniform(-0.0003, 0.0003, sites.shape)).round(5)  # A GPS is off by up to 30 m.
sites.to_csv(FOLDER / "sites.csv")

river = fg.FlowGraph.from_terrain(FOLDER / "dem.tif", sites)
shares = river.upstream(FOLDER / "land_cover.tif", "share")


def unmapped(size: float) -> pd.Series:
    """The mean over each catchment of sources that no map shows, which the water carries down."""
    with TemporaryDirectory() as folder:
        write(Path(folder) / "sources.tif", patches(elevation.shape, size), degrees, "EPSG:4326")
        return river.upstream(Path(folder) / "sources.tif")


truth = {
    "nitrate": 0.6 + 2 * shares[PASTURE] + 1 * shares[TOWN] + 0.3 * unmapped(12),
    "chloride": 8 + 3 * shares[PASTURE] + 40 * shares[TOWN] + 2 * unmapped(12),
    "sulfate": 40 + 10 * unmapped(20),
}
noise = {"nitrate": 0.08, "chloride": 0.6, "sulfate": 2}
rows = []
for date in ("2024-05-14", "2024-09-10"):
    for analyte, values in truth.items():
        for site, value in (values + rng.normal(0, noise[analyte], N_SITES)).items():
            result = f"<{DETECTION_LIMIT}" if value < DETECTION_LIMIT else f"{value:.2f}"
            rows.append({"site": site, "date": date, "analyte": analyte, "result": result, "unit": "mg/L"})
pd.DataFrame(rows).sort_values(["site", "date"], kind="stable").to_csv(FOLDER / "lab.csv", index=False)

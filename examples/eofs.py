"""Find the leading EOFs of a sea-surface temperature field, and draw them as maps.

The field is synthetic, but stored as real ones are: in Zarr, with three axes, packed into 16 bits, with land masked.
For your own, pass its path or its s3:// URL to encode. Needs xarray, zarr and matplotlib.
"""

import argparse
import tempfile

import matplotlib.pyplot as plt
import numpy as np
import xarray as xr

from polarlambda import Client

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("--stack", help="run on this deployed stack, not on this machine")
parser.add_argument("--plot", default="eofs.png", help="where the picture goes")
arguments = parser.parse_args()

# Thirty years of months: the seasons, an oscillation along the equator, a warming trend, and noise.
rng = np.random.default_rng(0)
years, lat, lon = np.arange(360) / 12, np.arange(-58.75, 60, 2.5), np.arange(1.25, 360, 2.5)
t, y, x = np.ix_(years, lat, lon)


def blob(x0, y0, width, height):
    return np.exp(-(((x - x0) / width) ** 2) - ((y - y0) / height) ** 2)


sst = 28 - y**2 / 160 + np.sin(2 * np.pi * t) * y / 20 + rng.normal(0, 0.3, (len(years), len(lat), len(lon)))
sst += np.sin(2 * np.pi * t / 4.3) * (3 * blob(215, 0, 45, 12) - blob(140, 0, 25, 20))
sst += t / 30 * (0.4 + 1.5 * blob(330, 45, 40, 20))
is_land = (blob(40, 15, 30, 45) + blob(90, 48, 45, 22) + blob(270, 42, 25, 22) + blob(298, -20, 15, 30))[0] > 0.5
field = xr.Dataset({"sst": (("time", "lat", "lon"), np.where(is_land, np.nan, sst))}, {"lat": lat, "lon": lon})
folder = tempfile.TemporaryDirectory()
store = f"{folder.name}/ocean.zarr"
packing = {"dtype": "int16", "scale_factor": 0.001, "add_offset": 15.0, "_FillValue": -32768, "chunks": (60, 24, 72)}
field.to_zarr(store, encoding={"sst": packing}, consolidated=False)

with Client.aws(arguments.stack) if arguments.stack else Client.local() as client:
    # Each month is a row and each grid point a column. Land becomes 0, which has no variance and so no effect.
    F = client.encode(f"{store}/sst", row_axes=1, unpack=True, fill=0)
    U, s, Vt = F.svd(3, center=True)
    # A column's squared norm, less its mean's part, is its variance times the number of rows.
    total = (F.norms(axis=0) ** 2 - (np.ones(len(years)) @ F) ** 2 / len(years)).sum()

shares = s**2 / total
print("Variance explained:", ", ".join(f"{share:.1%}" for share in shares))

figure, plots = plt.subplots(3, 2, figsize=(11, 7), width_ratios=[3, 2], sharex="col", layout="constrained")
for mode, (on_map, in_time) in enumerate(plots):
    # The series has unit variance, so the map is in °C.
    pattern = np.where(is_land, np.nan, Vt[mode].reshape(is_land.shape) * s[mode] / np.sqrt(len(years)))
    limit = np.nanmax(np.abs(pattern))
    figure.colorbar(on_map.pcolormesh(lon, lat, pattern, cmap="RdBu_r", vmin=-limit, vmax=limit), label="°C")
    on_map.set(title=f"EOF {mode + 1}: {shares[mode]:.1%} of the variance", ylabel="Latitude", facecolor="0.6")
    in_time.plot(years, U[:, mode] * np.sqrt(len(years)), linewidth=1)
    in_time.set(title=f"Principal component {mode + 1}", ylabel="Standard deviations")
on_map.set_xlabel("Longitude (synthetic field, land in grey)")
in_time.set_xlabel("Year")
figure.savefig(arguments.plot)
print(f"Wrote {arguments.plot}")

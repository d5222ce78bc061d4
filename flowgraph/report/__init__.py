"""An analysis as HTML, JSON, CSV and GeoPackage."""

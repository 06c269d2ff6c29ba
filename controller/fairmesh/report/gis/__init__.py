"""Networks and plans as GeoJSON and KML, for QGIS and Google Earth."""

"""The site file and its unit kinds."""

from controller.site.site import Site, load_site, parse_site

__all__ = ["Site", "load_site", "parse_site"]

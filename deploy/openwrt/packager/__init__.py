"""Builds the OpenWrt packages without the SDK."""

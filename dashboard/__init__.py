"""Streamlit pages over an archive."""

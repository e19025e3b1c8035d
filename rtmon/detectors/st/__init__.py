"""ST level, episodes and the rules on contiguous leads. docs/st.md describes the methods."""

"""What users pass in: its checks, and its meshes."""

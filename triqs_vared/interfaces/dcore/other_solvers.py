"""The options of the solvers that DCore ships, so that an input file for one of them needs only a new name.

They are those that DCore's interfaces read, and those of the programs to which they hand all others on. Four names
are also options of `solve`, and so are not listed: n_bath, and the max_time, loc_n_min and loc_n_max of TRIQS/cthyb.
"""

from fnmatch import fnmatchcase

_PATTERNS = {
    "several": "exec_path dry_run neglect_offdiagonal random_seed_offset fit_gtol ph_symmetric",
    "ALPS/cthyb": """timelimit thermalization_time algorithm verbose outputfile dump Tmin Tmax
        model.* measurement.* update.* sliding_window.*""",
    "ALPS/cthyb-seg": "MAX_TIME VERBOSE MEASURE_* *_IN_HDF5 cthyb.* solver.*",
    "JO/cthyb-seg": "control.* MC.*",
    "TRIQS/cthyb": """n_cycles n_warmup_cycles length_cycle max_length_cycle max_warmup_cycles target_auto_corr_time
        continue_after_ncycles_done random_name verbosity partition_method quantum_numbers proposal_prob
        use_trace_estimator use_norm_as_weight performance_analysis imag_threshold off_diag_threshold nfft_buf_sizes
        perform_post_proc perform_tail_fit fit_max_moment fit_known_moments fit_min_n fit_max_n fit_min_w fit_max_w
        measure_* move_* det_* worm_*""",
    "TRIQS/hubbard-I": "calc_gtau calc_gw calc_gl calc_dm",
    "pomerol": "flag_vx flag_suscep n_w2f n_w2b n_wb file_freqs dir_g2 dir_suscep",
    "HPhi": "exct",
    "scipy/sparse": """n_eigen dim_full_diag weight_threshold ncv eigen_solver gf_solver particle_numbers
        check_n_eigen check_orthonormality""",
}


def is_of_another_solver(name: str) -> bool:
    """Case matters, as it does to DCore: MAX_TIME is not max_time."""
    return any(fnmatchcase(name, pattern) for patterns in _PATTERNS.values() for pattern in patterns.split())

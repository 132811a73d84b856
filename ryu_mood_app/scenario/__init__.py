"""Plays a scenario file under several rules, on the wire or in a model, and compares them. Private.

    scenario_file -> Scenario -> for each rule and repeat: model_run, or wire_run -> results_folder
                                                                  aggregates -> tables, figures, page

`study.py` drives all of this. A finished run is a folder of its own, and the tables and figures are made from
the runs' folders alone, so a second call can go on, or only redraw.

`scenario_file.py` hands each key to its reader:

    topology          topology_files, graph_files, wiring
    links, events     link_keys; the events of a demand are in listed_demands
    demands           listed_demands
    random            random_demands, scaled_rates
    matrix            matrix_demands, scaled_rates, matrices, sndlib, matrix_csv, matrix_rows, matrix_cells
"""

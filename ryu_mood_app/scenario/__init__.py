"""Plays a scenario file under several rules, on the wire or in a model, and compares them. Private.

    scenario_file -> Scenario -> for each rule and repeat: model_run, or wire_run -> results_folder
                                                                  aggregates -> tables, figures, page

`study.py` drives that. A finished run is a folder of its own, and everything after it is made from those
folders alone, so a second call can go on, or only redraw.
"""

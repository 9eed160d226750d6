"""Study folders of format 1 are read in the shape of today's."""

import copy

from jaxalign.results.migrations import SETTINGS, migrated


def records_of(**settings):
    return migrated({"format": 1, "settings": settings, "data": {"mirrored": True, "artefacts": 3}})["pipelines"]


def test_flat_shorthands_become_the_arguments_of_the_pipelines_that_take_them():
    records = records_of(model=["eegnet", "csp-lda"], dropout=0.4, shrinkage=0.2, segments=4, search_decay=[0, 0.1])
    network = records["eegnet euclidean"]
    assert network["changed"] == ["model.dropout", "align.shrinkage", "augment.segments"]
    assert network["arguments"]["model"]["dropout"] == 0.4
    assert network["arguments"]["augment"] == {"segments": 4}
    assert network["search"] == {"weight_decay": [0, 0.1]}
    assert network["learning_rate"] == 1e-3
    classical = records["csp-lda none"]
    assert list(classical["arguments"]) == ["model"]
    assert (classical["changed"], classical["search"], classical["settings"]) == ([], {}, {})
    assert (classical["mirrored"], classical["class_weights"], classical["artefacts"]) == (True, False, 3)


def test_only_adaptive_pipelines_have_a_stream_and_online_becomes_calibrated():
    records = records_of(align=["euclidean-online", "adaptive"], stream=["window"], stream_window=8)
    assert records["eegnet euclidean-online"]["timing"] == "calibrated"
    assert "stream" not in records["eegnet euclidean-online"]["arguments"]
    assert records["eegnet adaptive window"]["arguments"]["stream"]["size"] == 8
    assert records["eegnet adaptive window"]["changed"] == ["stream.size"]


def test_migrating_twice_changes_nothing_more():
    once = migrated({"format": 1, "settings": {"align": ["riemannian-online"], "finetune": ["probe"]}})
    assert once["settings"]["recipe"] == "junqueira"
    assert migrated(once) == once


def test_a_folder_of_format_2_is_left_whole():
    stored = {"format": 2, "settings": SETTINGS | {"align.alpha": 0.5}, "pipelines": {"ours": {"timing": "offline"}}}
    assert migrated(copy.deepcopy(stored)) == stored

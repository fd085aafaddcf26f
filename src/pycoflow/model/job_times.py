"""How long jobs and their steps take, from the completion times of their coflows.

Times are measured from the instance's origin, and arrays follow `instance.job_ids`.
"""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from pycoflow.model.arrays import Floats, group, max_by, min_by
from pycoflow.model.instance import Instance, Marker

TOO_SLOW = 1.15
"""A model that takes this many times as long as the recording is not of the recorded network."""
_ROUNDING = 1e-9


def job_starts(instance: Instance, done: Floats) -> Floats:
    """Each job's first release or, if it has a start marker, the time of that."""
    jobs = len(instance.job_ids)
    release = min_by(instance.job, instance.release - instance.origin, jobs)
    starts = instance.marker == Marker.JOB_START
    marked = min_by(instance.job[starts], done[starts], jobs)
    return np.where(np.isfinite(marked), marked, release)


def job_durations(instance: Instance, done: Floats) -> Floats:
    return max_by(instance.job, done, len(instance.job_ids)) - job_starts(instance, done)


def per_step(instance: Instance, durations: Floats) -> Floats:
    """The mean step of each training job, and the whole duration of any other job."""
    return durations / np.maximum(instance.steps, 1)


def job_times(instance: Instance, done: Floats) -> Floats:
    """The time by which each job's gain or loss is judged.

    For a training job, it is the mean step while all training jobs run. Once one has ended, the
    others have more of the network than they would have in a long run. A job with no whole step in
    that time counts the steps that overlap it. For any other job, it is the duration.
    """
    times = job_durations(instance, done)
    training = np.flatnonzero(instance.steps)
    if not len(training):
        return times
    start = job_starts(instance, done)
    opens, closes = start[training].max(), (start + times)[training].min()
    marks = np.flatnonzero(instance.marker == Marker.STEP_END)
    first, by_job = group(instance.job[marks], len(start))
    for job in training:
        ends = np.sort(done[marks[by_job[first[job] : first[job + 1]]]])
        begins = np.append(start[job], ends[:-1])
        inside = (begins >= opens - _ROUNDING * closes) & (ends <= closes * (1 + _ROUNDING))
        overlap = (begins < closes) & (ends > opens) & (opens < closes)
        counted = inside if inside.any() else overlap if overlap.any() else ends >= 0
        times[job] = (ends - begins)[counted].mean()
    return times


def by_job(instance: Instance, recorded: Mapping[str, float]) -> Floats:
    """A recorded figure for each job, which is NaN where the input has none."""
    return np.array([recorded.get(job, np.nan) for job in instance.job_ids], np.float64)


def most_saving(instance: Instance, durations: Floats) -> Floats:
    """The most that a faster network could save each job, by the waits that the input records.

    The record sets no limit if these durations show the modelled network to be slower than it.
    """
    unlimited = np.full(len(durations), np.inf)
    if (recording := instance.provenance.recording) is None or not recording.fetch_wait:
        return unlimited
    recorded = by_job(instance, recording.job_time)
    if durations[recorded > 0].sum() > TOO_SLOW * np.nansum(recorded):
        return unlimited
    return np.nan_to_num(by_job(instance, recording.fetch_wait), nan=np.inf)


def ratios(above: Floats, below: Floats) -> Floats:
    """Of two arrays of times. A ratio is 1 where either time is zero."""
    valid = (below > 1e-30 * above) & (above > 0)
    quotients: Floats = np.divide(above, below, out=np.ones(len(above)), where=valid)
    return quotients

# Every key of a run, with its default. The groups below change some of them.
defaults:
  - _self_
  - preset: null
  - copula: clayton
  - data: synthetic
  - model: null
  - loss: mle
  - protocol: tuned
  - method: null
  - architecture: null
  - experiment: null
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none

seed: 0                   # of the drawn rows, the starting weights and all noise in training
dim: null                 # columns to draw; null: 2, or as many as a nested copula has
threads: 1                # for each run, or auto: all cores. Only large tables gain; no result changes
plots: true               # whether to draw the run's plots
checkpoint_seconds: 10    # between checkpoints
resamples: 0              # refits that give each answer an interval; auto: 50, or 20 for a large table
study: none               # an extra measurement: timing (of ACNet) or progress (of two GANs)

copula:                   # the ground truth, when rows are drawn
  family: null            # of the copula, or of a nested one's root
  theta: null             # its parameter
  children: null          # of a nested one: column numbers, and groups with these three keys
  correlation: null       # gaussian, student_t: one number for all pairs, or a matrix
  df: null                # student_t: the degrees of freedom
  path: null              # a run's folder or a model.json, whose copula is the truth
  _target_: null          # a callable of your own that returns an object with sample(n, seed); +copula.KEY=VALUE

data:
  name: synthetic         # set by data=NAME
  path: null              # a table of your own, in place of drawn rows
  columns: null           # the names to use, as in [DAX,CAC]; null: every column of numbers
  categories: false       # also fit every column of text that has at most 30 levels
  transform: none         # none, log_returns or differences
  margins: null           # ranks or uniform; null: ranks for a table, uniform for drawn rows
  ties: intervals         # a tie is its whole interval; or average ranks; or first, as in the paper
  censored: null          # flags that are 1 where the truth lies above a value, as in {loss:flag}
  tails: empirical        # of the margins: empirical, or pareto to reach past the observed range
  distributions: null     # margins of scipy.stats, as in {rain:genextreme}, in place of the tails
  correct_gaps: true      # correct the margin of a column whose gaps follow another column
  events:                 # fit a row for each event of a series, in place of all its rows
    peaks: null           # storms: the column whose exceedances make one, or several, as in [rain,surge]
    threshold: null       # of each of those columns; null: its 98% quantile
    gap: null             # the calm that ends a storm, as 2d, 36h or a number of rows; null: estimated
    maxima: null          # or each column's maximum in each year or month
    first_month: 1        # of a year; 10 for a water year
  flips: null             # the columns to reflect: auto, none or names; null: auto for a table, none for drawn rows
  holdout: random         # a table's test rows: random, chronological (the last ones) or none
  test_share: 0.25        # of a table's rows
  validation_share: 0.0   # of the training rows, kept back; a job then returns their NLL
  split: 142857           # the seed of a random hold-out; this one is the paper's
  refit: false            # after it is judged, train the same model on all rows, and save that
  train_rows: 2000        # drawn for training
  test_rows: 1000         # drawn for testing
  separator: null         # tab, semicolon, pipe, comma, space or any one character; null: detect
  decimal: null           # point or comma; null: detect
  encoding: null          # such as utf-8 or cp1252; null: detect
  header_rows: null       # rows of column names, 0 for none; null: detect
  skip_rows: null         # rows to ignore at the top of the file; null: detect titles
  sheet: null             # of a workbook; null: the first that holds a table
  missing: null           # one more spelling of a missing cell, such as -999, or a list
  pivot: null             # of a long table: the columns of names and of values, as in [ticker,close]
  transpose: false        # true if each row of the file is a series, as with years across the top

model:
  name: null              # set by model=NAME; null: hac for a nested truth or a tree, auto under dcc, else ac
  tree: null              # hac: nested lists of names, as in [[a,b],c]; null: found from the data
  outer: learned          # hac: the root's generator, learned or a family such as clayton
  classes: null           # mixture: the number of components; null: chosen within the training rows
  dynamics: none          # garch: volatilities move; dcc: correlations do too. Both test on the last rows
  fallback: null          # may a family replace a network on few rows? null: on a table, or under auto
  network:
    _target_: null        # a torch module of your own, from noise to log M; +model.network.KEY=VALUE

loss:
  _target_: null          # a function of your own, loss(copula, u); +loss.KEY=VALUE

metric:
  _target_: null          # a function of your own, metric(copula, truth, u); +metric.KEY=VALUE

hydra:
  job:
    name: train
    chdir: false
  output_subdir: null
  run:
    dir: outputs/${now:%Y-%m-%d_%H-%M-%S_%f}
  sweep:
    dir: outputs/${now:%Y-%m-%d_%H-%M-%S_%f}
  callbacks:
    sweep_start:
      _target_: genac.experiments.sweeps.starting.SweepStart
  help:
    app_name: genac train
    template: |
      usage: genac train [-m] [KEY=VALUE ...]

      Learn a copula, judge it on held-out rows, and write a run folder.

        genac train copula=clayton loss=mle             the paper's first experiment
        genac train copula=hac_hetero                   a hierarchy
        genac train -m dim=2,10,20 seed=0,1,2           a sweep, averaged over its seeds
        genac train data=boston loss=gan                one of the paper's real tables
        genac train data.path=mine.csv model=auto       your own table; see also `genac fit`

      The keys that most runs need:

        copula=NAME          the true copula that rows are drawn from (clayton)
        copula.theta=X       its parameter
        dim=N                columns to draw (2)
        data.train_rows=N    rows to draw for training (2000)
        data=NAME            a named real table, in place of drawn rows
        data.path=FILE       a table of your own
        data.columns=[A,B]   its columns to use (all that hold numbers)
        model=NAME           ac is flat, hac a hierarchy; auto chooses (ac)
        loss=NAME            likelihood, Cramér-von Mises distance, or adversarial (mle)
        protocol=NAME        our fast training, or the paper's own (tuned)
        seed=N               of the drawn rows and of training (0)
        hydra.run.dir=DIR    the run's folder; a run that was cut off there resumes

      The choices of each NAME:

      $APP_CONFIG_GROUPS
      `genac train --cfg job` prints all other keys, and docs/configuration.md explains them.

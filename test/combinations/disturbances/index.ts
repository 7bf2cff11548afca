import { lostGrant, otherServer, secondPipeline } from './accidents.js';
import { cancelledReindex, plainReindex, reindex, reload, repair } from './commands.js';
import type { Disturbance } from './disturbance.js';
import {
  backlog,
  blockedIndex,
  kill,
  killedQueries,
  lostState,
  pause,
  restoredState,
  sinkCut,
  userAlias,
} from './faults.js';
import { outsideConsumer } from './outside-consumer.js';
import { busyParent, cascade, deadLetter, droppedLetter, hiddenWrite, keyChanges, writes, xa } from './rows.js';
import {
  alteredDuringWait,
  column,
  harmlessAlter,
  hiddenColumns,
  recreatedWithoutKey,
  renamedJoinKey,
  renamedParentKey,
  retypedColumn,
  swap,
  truncate,
} from './tables.js';

/** Every ordered pair of these is a case, with and without a backlog. */
export const paired: Record<string, Disturbance> = {
  writes,
  cascade,
  'key-changes': keyChanges,
  'busy-parent': busyParent,
  xa,
  'dead-letter': deadLetter,
  'hidden-write': hiddenWrite,
  column,
  'harmless-alter': harmlessAlter,
  'retyped-column': retypedColumn,
  'hidden-columns': hiddenColumns,
  'renamed-join-key': renamedJoinKey,
  'recreated-without-key': recreatedWithoutKey,
  swap,
  truncate,
  'blocked-index': blockedIndex,
  'sink-cut': sinkCut,
  pause,
  kill,
  'lost-state': lostState,
  'restored-state': restoredState,
  'lost-grant': lostGrant,
  'other-server': otherServer,
  'second-pipeline': secondPipeline,
  reindex,
  repair,
  reload,
};

/** Longer histories draw on all of these. */
export const disturbances: Record<string, Disturbance> = {
  ...paired,
  backlog,
  'dropped-letter': droppedLetter,
  'renamed-parent-key': renamedParentKey,
  'altered-during-wait': alteredDuringWait,
  'plain-reindex': plainReindex,
  'cancelled-reindex': cancelledReindex,
  'killed-queries': killedQueries,
  'user-alias': userAlias,
  'outside-consumer': outsideConsumer,
  settle: (_, play) => play.settle(),
};

/*
 * Named points at which a test can pause a process or make it fail. They exist
 * only in a build with TEST_POINTS=1.
 *
 * The setting pfo.test_points holds a list such as "merge-written=pause,
 * stream-page=error@3". Use SET for a backend, and ALTER SYSTEM for workers.
 * With @N the action is taken only at the Nth time that a process reaches the
 * point after the setting changed. The actions are:
 *
 *   pause      waits while a test holds pg_advisory_lock(hashtext('<point>'))
 *   error      raises an error
 *   full       raises the error of a full disk
 *   cancel     as pg_cancel_backend()
 *   terminate  as pg_terminate_backend()
 *   crash      flushes WAL and kills the process, so that the server recovers
 *
 * The points, where * marks those that hold a buffer lock or an LWLock. There a
 * pause is refused, and a cancel or a terminate takes effect a little later.
 *
 *   append-begin      an entry is made, and not yet in the journal
 *   append-new-page * the tail is full, and the next page is allocated but not linked
 *   append-done       the entry is in the journal
 *   centre-written    the centre's pages are written and not yet listed
 *   page-reuse *      a free page is locked and not yet overwritten
 *   page-extend *     the file is about to grow
 *   sort-pass         a sort of postings is about to make one more pass over memory
 *   stream-begun      a snapshot has its id and no page
 *   stream-page       one more page of a snapshot is written
 *   list-written      a long manifest is written and not yet in use
 *   list-published    it is in use; the pages of the one before are not yet freed
 *   flush-sealed      a flush has its lock and has closed the tail page
 *   flush-written     its snapshot is written and not yet listed
 *   flush-published   its snapshot is listed; the journal's pages are not yet freed
 *   merge-locked      a merge has locked its inputs
 *   merge-written     its snapshot is written and not yet listed
 *   merge-published   its snapshot is listed; the inputs' pages are not yet freed
 *   vacuum-journal    VACUUM could not flush, and has marked one more page of the journal
 *   vacuum-flushed    it has done with the journal
 *   vacuum-locked     it has locked a snapshot
 *   vacuum-page       it has marked one more page of TIDs
 *   vacuum-marked     it has finished with a snapshot and unlocked it
 *   reclaim-page      it is about to look at one more page, to see if it is free
 *   move-locked       a snapshot is locked, to be moved towards the start of the file
 *   move-written      its copy is written and not yet listed
 *   move-published    the copy is listed; the original's pages are not yet freed
 *   move-journal      the journal has a new tail there, and its other pages are yet to go
 *   truncate-begun    the file is packed, and its lock is yet to be tried
 *   truncate-locked   the index is locked against everyone, to be truncated
 *   truncate-made     one more part of the file is truncated
 *   resize-begun      VACUUM has found no vector left, and its lock is yet to be tried
 *   worker-let-go     in the middle of a task, a worker has no lock on its index
 *   forest-allocate   a worker is about to take shared memory for a forest
 *   apply-claimed     a worker has claimed actors
 *   apply-entry *     it has put one more entry into the trees
 *   apply-page        it has applied one more page
 *   scan-cut          a scan has read the metapage and nothing else
 *   scan-fetch        it is about to read a heap row
 */
#ifndef PFO_PAGES_TEST_POINTS_H
#define PFO_PAGES_TEST_POINTS_H

#ifdef PFO_TEST_POINTS
extern void pfo_test_points_define(void);
extern void pfo_test_point(const char *name);
#else
#define pfo_test_points_define() ((void) 0)
#define pfo_test_point(name) ((void) 0)
#endif

#endif

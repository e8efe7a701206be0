/* For the rig itself, not the DUT: threads that keep idle cores from halting. awake.py says when and why. */
#define _GNU_SOURCE
#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdint.h>

static atomic_uintptr_t generation;

static void *spin(void *mine) {
    if (sched_setscheduler(0, SCHED_IDLE, &(struct sched_param){0}))
        return NULL; /* at any other priority it would take time from real work */
    while (atomic_load_explicit(&generation, memory_order_relaxed) == (uintptr_t)mine) {
#ifdef __x86_64__
        __builtin_ia32_pause();
#endif
    }
    return NULL;
}

void navhil_keep_awake(int core) {
    cpu_set_t cores;
    CPU_ZERO(&cores);
    CPU_SET(core, &cores);
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    pthread_attr_setaffinity_np(&attributes, sizeof cores, &cores);
    pthread_attr_setdetachstate(&attributes, PTHREAD_CREATE_DETACHED);

    /* Ctrl-C must reach a thread that is sure to run. */
    sigset_t all, before;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    pthread_t thread;
    pthread_create(&thread, &attributes, spin, (void *)atomic_load(&generation));
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    pthread_attr_destroy(&attributes);
}

void navhil_let_sleep(void) { atomic_fetch_add(&generation, 1); }

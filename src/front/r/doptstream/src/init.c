#include <pthread.h>
#include <signal.h>
#include <stdint.h>

#include <R_ext/Rdynload.h>
#include <Rinternals.h>

SEXP dopt_stream_answer(SEXP message);

/* R's handler of Ctrl-C may jump to the main thread's stack. Threads that start in here inherit the mask, so none runs it. */
static SEXP answer_undisturbed(SEXP message) {
    sigset_t interrupt, before;
    sigemptyset(&interrupt);
    sigaddset(&interrupt, SIGINT);
    pthread_sigmask(SIG_BLOCK, &interrupt, &before);
    SEXP reply = dopt_stream_answer(message);
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    return reply;
}

/* R's errors must not jump through Rust. savvy hands one back with its lowest bit set, to be raised from here. */
static SEXP answer(SEXP message) {
    R_CheckUserInterrupt();
    uintptr_t reply = (uintptr_t)answer_undisturbed(message);
    SEXP object = (SEXP)(reply & ~(uintptr_t)1);
    if (reply & 1) {
        if (TYPEOF(object) == CHARSXP) Rf_error("%s", CHAR(object));
        R_ContinueUnwind(object);
    }
    return object;
}

void R_init_doptstream(DllInfo *library) {
    static const R_CallMethodDef routines[] = {{"C_answer", (DL_FUNC)&answer, 1}, {NULL, NULL, 0}};
    R_registerRoutines(library, NULL, routines, NULL, NULL);
    R_useDynamicSymbols(library, FALSE);
}

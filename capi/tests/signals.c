/* A host whose signals, mask and children an engine must leave alone. The argument names the trial. */
#include "kl1.h"
#include <assert.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

static const char PROGRAM[] =
    "socket :- unix:unix([bind(unix(\"c.sock\"), normal([accept(normal([fclose(C)]))])),"
    "                     connect(unix(\"c.sock\"), normal(S))]), send(C, S).\n"
    "pipe :- unix:unix([pipe(normal([fclose(C)], S))]), send(C, S).\n"
    "file :- unix:unix([write_open(\"file\", normal(S))]), send(0, S).\n"
    "send(0, S) :- S = [fwrite(\"x\"), fflush(R)], io:outstream([print(R), nl]).\n"
    "standard :- io:outstream([nl]), io:errstream([nl]).\n"
    "claim :- unix:unix([signal_stream(15, _), signal_stream(15, _)]).\n"
    "hear :- unix:unix([signal_stream(15, normal(S)), system(\"kill $PPID\", R)]), heard(S, R).\n"
    "heard([15|_], R) :- wait(R) | true.\n"
    "listen :- unix:unix([signal_stream(15, normal(S)), write_open(\"ready\", normal([]))]), heard(S, 0).\n"
    "mask :- unix:unix([umask(8'27), umask(8'27, 0), umask(0)]).\n"
    "fork :- unix:unix([fork(P)]), forked(P).\n"
    "forked(P) :- P > 0 | true.\n"
    "forked(0) :- unix:unix([system(\"sleep 0.1; kill -9 $PPID\", _)]).\n";

static kl1_status run(const char *goal) {
  kl1_options options = {.size = sizeof options, .allow_system = true};
  kl1_engine *engine = kl1_engine_new(&options);
  assert(kl1_load(engine, "host.kl1", PROGRAM) == KL1_STATUS_OK);
  kl1_status status = kl1_call(engine, goal, kl1_vector(NULL, 0), NULL);
  kl1_engine_free(engine);
  return status;
}

static void *listen_for_signal(void *unused) {
  assert(run("listen") == KL1_STATUS_OK);
  return unused;
}

static volatile sig_atomic_t handled;

static void handle(int signal) { handled += signal == SIGTERM; }

int main(int count, char **words) {
  const char *trial = words[count - 1];
  alarm(120);
  if (!strcmp(trial, "socket") || !strcmp(trial, "pipe")) {
    assert(run(trial) == KL1_STATUS_OK);
  } else if (!strcmp(trial, "file")) {
    setrlimit(RLIMIT_FSIZE, &(struct rlimit){0, 0});
    assert(run(trial) == KL1_STATUS_OK);
  } else if (!strcmp(trial, "standard")) {
    int ends[2];
    assert(pipe(ends) == 0 && close(ends[0]) == 0 && dup2(ends[1], 1) == 1 && dup2(ends[1], 2) == 2);
    run(trial);
  } else if (!strcmp(trial, "own_sigpipe")) {
    run("pipe");
    raise(SIGPIPE);
  } else if (!strcmp(trial, "default")) {
    assert(run("claim") == KL1_STATUS_OK && run("hear") == KL1_STATUS_OK && run("hear") == KL1_STATUS_OK);
    puts("heard");
    fflush(stdout);
    raise(SIGTERM);
  } else if (!strcmp(trial, "handler")) {
    struct sigaction action = {.sa_handler = handle};
    sigaction(SIGTERM, &action, NULL);
    assert(run("hear") == KL1_STATUS_OK && handled == 1);
    sigaction(SIGTERM, NULL, &action);
    assert(action.sa_handler == handle && !(action.sa_flags & (SA_SIGINFO | SA_RESTART)));
    signal(SIGTERM, SIG_IGN);
    assert(run("hear") == KL1_STATUS_OK && handled == 1 && signal(SIGTERM, SIG_DFL) == SIG_IGN);
  } else if (!strcmp(trial, "two_engines")) {
    pthread_t other;
    pthread_create(&other, NULL, listen_for_signal, NULL);
    while (access("ready", F_OK) != 0) usleep(1000);
    assert(run("claim") == KL1_STATUS_OK);
    raise(SIGTERM);
    pthread_join(other, NULL);
    assert(signal(SIGTERM, SIG_DFL) == SIG_DFL);
  } else if (!strcmp(trial, "mask")) {
    umask(027);
    assert(run(trial) == KL1_STATUS_OK && umask(0) == 027);
  } else if (!strcmp(trial, "children")) {
    int status;
    siginfo_t found;
    pid_t own = fork();
    if (own == 0) _exit(5);
    assert(run("fork") == KL1_STATUS_OK);
    assert(waitpid(own, &status, 0) == own && WEXITSTATUS(status) == 5);
    /* The program's child ends after the engine is gone, and is reaped all the same. */
    while (waitid(P_ALL, 0, &found, WEXITED | WNOHANG | WNOWAIT) == 0) usleep(1000);
  } else {
    abort();
  }
}

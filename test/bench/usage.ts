import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { processTree, statFields } from '../harness/process-tree.ts';

const TICKS_PER_SECOND = Number(execFileSync('getconf', ['CLK_TCK']));

/** User and system time, and resident memory that no file backs, summed over the processes. */
export function usageOf(pids) {
  const usage = { cpuSeconds: 0, memoryBytes: 0 };
  for (const member of pids) {
    const [user, system] = statFields(member).slice(11, 13).map(Number);
    usage.cpuSeconds += (user + system) / TICKS_PER_SECOND;
    usage.memoryBytes += 1024 * Number(/^RssAnon:\s+(\d+)/m.exec(readFileSync(`/proc/${member}/status`, 'utf8'))[1]);
  }
  return usage;
}

export function allowedCores(pid) {
  const list = /^Cpus_allowed_list:\s+(\S+)/m.exec(readFileSync(`/proc/${pid}/status`, 'utf8'))[1];
  return list.split(',').flatMap((range) => {
    const [first, last = first] = range.split('-').map(Number);
    return Array.from({ length: last - first + 1 }, (_, offset) => first + offset);
  });
}

/** Pins every thread of a process and its descendants. */
export function pin(pid, cores) {
  for (const member of processTree(pid))
    execFileSync('taskset', ['-apc', cores.join(','), `${member}`], { stdio: 'ignore' });
}

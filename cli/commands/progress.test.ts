import { expect, test } from 'vitest';
import { ProgressBar } from './progress.ts';

function draw(terminal) {
  const written = [];
  const bar = new ProgressBar(4e6, { ...terminal, write: (text) => written.push(text) });
  bar.add(1e6);
  bar.add(3e6);
  bar.close();
  return written;
}

test('the bar fills to its end on a terminal, and fits it', () => {
  const lines = draw({ isTTY: true, columns: 60 });
  expect(lines).toEqual([
    expect.stringMatching(/^\r\[#+ +\] {2}25% of 4.0 MB, /),
    expect.stringMatching(/^\r\[#+\] 100% of 4.0 MB, /),
    '\n',
  ]);
  expect(lines.filter(({ length }) => length > 60)).toEqual([]);
});

test('a pipe or a log gets no bar', () => {
  expect(draw({ isTTY: false })).toEqual([]);
});

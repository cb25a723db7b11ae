import { Filter, type FilterContext, FilterGraph, type Frame } from 'node-av/lib';
import { check, emptyFrame, NEEDS_INPUT, TIME_BASE_TEXT } from './libav.ts';

/** A filter's name and its arguments, as on FFmpeg's command line. */
export type Step = readonly [name: string, options?: string];

/** A chain of filters, from a buffer source to a sink. It is built again whenever its steps change. */
export class Filters {
  readonly #frame = emptyFrame();
  #chain: { key: string; graph: FilterGraph; source: FilterContext; sink: FilterContext } | undefined;

  /** Takes the frame's contents. Each that comes out is lent until the next is asked for. */
  *apply(steps: readonly Step[], frame: Frame): Generator<Frame> {
    const { source, sink } = this.#chainOf(steps);
    check(source.buffersrcAddFrameSync(frame), 'filter');
    for (;;) {
      const code = sink.buffersinkGetFrameSync(this.#frame);
      if (code === NEEDS_INPUT) return;
      check(code, 'filter');
      yield this.#frame;
      this.#frame.unref();
    }
  }

  /** Drops what it holds. */
  reset(): void {
    this.#chain?.graph.free();
    this.#chain = undefined;
  }

  #chainOf(steps: readonly Step[]): { source: FilterContext; sink: FilterContext } {
    const key = steps.join(' ');
    if (this.#chain?.key === key) return this.#chain;
    this.reset();
    const graph = new FilterGraph();
    graph.alloc();
    graph.nbThreads = 1;
    const filters = steps.map(([name, options], place) => {
      const filter = Filter.getByName(name);
      const context = filter && graph.createFilter(filter, `${name}${place}`, options);
      if (!context) throw new Error(`could not make the filter ${name}=${options}`);
      return context;
    });
    const sink = filters.reduce((from, to) => {
      check(from.link(0, to, 0), 'link filters');
      return to;
    });
    check(graph.configSync(), `set up the filters ${key}`);
    this.#chain = { key, graph, source: filters[0] ?? sink, sink };
    return this.#chain;
  }
}

export function sourceOf({ width, height, format, colorSpace, colorRange }: Frame): Step {
  const colour = `pix_fmt=${format}:colorspace=${colorSpace}:range=${colorRange}`;
  return ['buffer', `video_size=${width}x${height}:${colour}:time_base=${TIME_BASE_TEXT}`];
}

export function pixelAspectOf({ sampleAspectRatio: { num, den } }: Frame): number {
  return num > 0 && den > 0 ? num / den : 1;
}

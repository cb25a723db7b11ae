import type { JSX } from 'preact';
import { useEffect, useRef, useState } from 'preact/hooks';
import { Header, mount, type Notice, Stage, TokenForm, targetFor } from '../layout/page.tsx';
import { type Connection, stayConnected } from '../session/stay-connected.ts';
import { useFlow } from '../session/use-flow.ts';
import { AUTOMATIC, canShareScreen, capture, listDevices, NONE, SCREEN } from './capture.ts';
import { addTracks, videoCodecs } from './sending.ts';

type Choice = readonly [value: string, label: string];

function PublishPage(): JSX.Element {
  const preview = useRef<HTMLVideoElement>(null);
  const [choices, setChoices] = useState({ video: AUTOMATIC, audio: AUTOMATIC, codec: videoCodecs()[0] ?? '' });
  const [simulcast, setSimulcast] = useState(false);
  const [devices, setDevices] = useState<MediaDeviceInfo[]>([]);
  const [running, setRunning] = useState<AbortController>();
  const [connection, setConnection] = useState<Connection>();
  const flow = useFlow(connection);

  useEffect(() => void listDevices().then(setDevices), []);

  async function publish(): Promise<void> {
    const stop = new AbortController();
    let stream: MediaStream | undefined;
    const release = (): void => {
      for (const track of stream?.getTracks() ?? []) track.stop();
    };
    stop.signal.addEventListener('abort', () => {
      release();
      if (preview.current) preview.current.srcObject = null;
      setRunning(undefined);
      setConnection((last) => (last?.state === 'refused' ? last : undefined));
    });
    setRunning(stop);
    setConnection({ state: 'connecting' });
    try {
      const captured = await capture(choices);
      stream = captured;
      if (stop.signal.aborted) return release();
      // The browser's own "stop sharing" button, or a device being unplugged.
      for (const track of captured.getTracks()) track.onended = () => stop.abort();
      if (preview.current) preview.current.srcObject = captured;
      void listDevices().then(setDevices);
      const prepare = (peer: RTCPeerConnection): void => addTracks(peer, captured, choices.codec, simulcast);
      await stayConnected({ target: targetFor('whip'), prepare, onChange: setConnection }, stop.signal);
    } catch (error) {
      if (!stop.signal.aborted) setConnection({ state: 'refused', reason: '', detail: (error as Error).message });
    }
    stop.abort();
  }

  const named = (kind: MediaDeviceKind): Choice[] =>
    devices.filter((device) => device.kind === kind).map(({ deviceId, label }) => [deviceId, label]);
  const screen: Choice[] = canShareScreen() ? [[SCREEN, 'Screen']] : [];
  const select = (name: keyof typeof choices, label: string, options: Choice[]): JSX.Element => (
    <label>
      {label}
      <select
        name={name}
        value={choices[name]}
        disabled={!!running}
        onChange={({ currentTarget: { value } }) => setChoices((last) => ({ ...last, [name]: value }))}
      >
        {options.map(([value, text]) => (
          <option key={value} value={value}>
            {text}
          </option>
        ))}
      </select>
    </label>
  );

  const { status, notice } = describe(connection, choices.video !== NONE);
  return (
    <main>
      <Header status={status} />
      <Stage notice={notice}>
        <video ref={preview} autoPlay muted playsInline />
      </Stage>
      <TokenForm connection={connection} />
      <div class="controls">
        {select('video', 'Video', [[AUTOMATIC, 'Camera'], ...named('videoinput'), ...screen, [NONE, 'None']])}
        {select('audio', 'Audio', [[AUTOMATIC, 'Microphone'], ...named('audioinput'), [NONE, 'None']])}
        {select(
          'codec',
          'Video codec',
          videoCodecs().map((name) => [name, name]),
        )}
        <label
          class="switch"
          title="Sends the picture in three sizes, so that each viewer gets one that suits its network"
        >
          <input
            type="checkbox"
            name="simulcast"
            checked={simulcast}
            disabled={!!running || choices.video === NONE}
            onChange={({ currentTarget }) => setSimulcast(currentTarget.checked)}
          />
          Simulcast
        </label>
        <button type="button" class={running && 'stop'} onClick={() => (running ? running.abort() : publish())}>
          {running ? 'Stop' : 'Go live'}
        </button>
      </div>
      <p class="facts">{flow?.summary}</p>
    </main>
  );
}

function describe(connection: Connection | undefined, hasVideo: boolean): { status: string; notice?: Notice } {
  switch (connection?.state) {
    case undefined:
      return { status: 'Off air', notice: { title: 'Off air', detail: 'Choose what to send, then go live.' } };
    case 'connecting':
      return { status: 'Connecting', notice: { title: 'Connecting…' } };
    case 'connected':
      return { status: 'Live', notice: hasVideo ? undefined : { title: 'Audio only' } };
    case 'retrying':
      return { status: 'Retrying', notice: { title: 'Not live. Trying again…', detail: connection.detail } };
    case 'refused':
      return { status: 'Off air', notice: { title: 'Cannot publish', detail: connection.detail } };
  }
}

mount('Publish', <PublishPage />);

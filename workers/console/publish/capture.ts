export const NONE = 'none';
export const SCREEN = 'screen';
/** The browser's own choice of camera or microphone. */
export const AUTOMATIC = 'automatic';

/** Each is one of the words above, or a device's id. */
export interface Sources {
  readonly video: string;
  readonly audio: string;
}

const CAMERA = { width: { ideal: 1280 }, height: { ideal: 720 }, frameRate: { ideal: 30 } };

const FAILURES: Record<string, string> = {
  NotAllowedError: "Permission was not given. Allow it in the browser's settings for this site, then try again.",
  NotFoundError: 'No such camera or microphone is connected. Choose "None" for the one that is missing.',
  OverconstrainedError: 'That device is no longer connected. Choose another.',
  NotReadableError: 'The device cannot be opened. Another program may be using it.',
};

/** Throws an error whose message is fit to show. A shared screen brings its own sound if no microphone is chosen. */
export async function capture({ video, audio }: Sources): Promise<MediaStream> {
  if (!window.isSecureContext)
    throw new Error('Browsers give no camera, microphone or screen to plain HTTP. Use HTTPS, or localhost.');
  if (video === NONE && audio === NONE) throw new Error('Choose a camera, a screen or a microphone.');
  const device = (id: string, wishes = {}): MediaTrackConstraints | false =>
    id !== NONE && id !== SCREEN && { ...wishes, deviceId: id === AUTOMATIC ? undefined : { exact: id } };
  const devices = { video: device(video, CAMERA), audio: device(audio) };
  const tracks: MediaStreamTrack[] = [];
  try {
    // The screen comes first, since it may be asked for only straight after a click.
    if (video === SCREEN)
      tracks.push(...(await navigator.mediaDevices.getDisplayMedia({ audio: audio === NONE })).getTracks());
    if (devices.video || devices.audio)
      tracks.push(...(await navigator.mediaDevices.getUserMedia(devices)).getTracks());
    return new MediaStream(tracks);
  } catch (error) {
    for (const track of tracks) track.stop();
    throw new Error(FAILURES[(error as Error).name] ?? (error as Error).message);
  }
}

/** A browser names its devices only once it has given permission for one. */
export async function listDevices(): Promise<MediaDeviceInfo[]> {
  const devices = (await navigator.mediaDevices?.enumerateDevices()) ?? [];
  return devices.filter(({ deviceId, label }) => label !== '' && deviceId !== 'default');
}

export function canShareScreen(): boolean {
  return navigator.mediaDevices?.getDisplayMedia !== undefined;
}

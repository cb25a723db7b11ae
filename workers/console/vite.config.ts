import { defineConfig } from 'vite';

export default defineConfig({
  build: {
    outDir: '../../dist/pages',
    emptyOutDir: true,
    license: { fileName: 'licenses.md' },
    // hls.js, which only the viewers who need it load.
    chunkSizeWarningLimit: 700,
    rolldownOptions: {
      input: ['publish.html', 'watch.html', 'reference.html'].map((page) => `${import.meta.dirname}/${page}`),
    },
  },
});

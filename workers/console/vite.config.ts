import { defineConfig } from 'vite';

export default defineConfig({
  build: {
    outDir: '../../dist/pages',
    emptyOutDir: true,
    rolldownOptions: {
      input: ['publish.html', 'watch.html', 'reference.html'].map((page) => `${import.meta.dirname}/${page}`),
    },
  },
});

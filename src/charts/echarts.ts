// The parts of Apache ECharts that the charts use. The build puts their code in place of this file, since all of ECharts takes 60 MB.
import { BarChart, HeatmapChart, LineChart, ScatterChart } from "echarts/charts";
import { GridComponent, LegendComponent, VisualMapContinuousComponent } from "echarts/components";
import { init, use } from "echarts/core";
import { SVGRenderer } from "echarts/renderers";

use([
  BarChart,
  HeatmapChart,
  LineChart,
  ScatterChart,
  GridComponent,
  LegendComponent,
  VisualMapContinuousComponent,
  SVGRenderer,
]);

// A plain re-export would let the bundler import `init` straight from the package, bypassing this file.
export const startChart: typeof init = (...given) => init(...given);
